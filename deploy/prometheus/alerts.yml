# For Prometheus's rule_files. Steering's /-/metrics must be scraped as the job `edgemarket`.
# docs/how-to/runbook.md says what to do about each alert.
groups:
  - name: edgemarket
    rules:
      - alert: SteeringDown
        expr: up{job="edgemarket"} == 0 or absent(up{job="edgemarket"})
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "Steering does not answer, so new users reach no cache."}
      - alert: CacheDown
        expr: edgemarket_up == 0
        for: 2m
        labels: {severity: warning}
        annotations: {summary: "The cache of {{ $labels.station }} fails its health check."}
      - alert: AllCachesDown
        expr: max by (instance) (edgemarket_up) == 0
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "No cache is up, so users get a 503."}
      - alert: ManyErrors
        expr: rate(edgemarket_errors_total[5m]) / rate(edgemarket_requests_total[5m]) > 0.02
        for: 5m
        labels: {severity: critical}
        annotations: {summary: "{{ $value | humanizePercentage }} of the answers of {{ $labels.station }} are 5xx."}
      - alert: PlanStale
        expr: edgemarket_plan_age_seconds > 2 * edgemarket_epoch_seconds + 60
        for: 2m
        labels: {severity: warning}
        annotations: {summary: "The controller has made no plan for {{ $value | humanizeDuration }}."}
      - alert: SidecarDown
        expr: edgemarket_sidecar_up == 0
        for: 2m
        labels: {severity: warning}
        annotations: {summary: "The sidecar of {{ $labels.station }} does not answer, so nothing new is stored."}
      - alert: SidecarErrors
        expr: increase(edgemarket_sidecar_errors_total[10m]) > 0
        labels: {severity: warning}
        annotations: {summary: "The sidecar of {{ $labels.station }} has met errors."}
      - alert: DiskFull
        expr: edgemarket_disk_full == 1
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "The disk of {{ $labels.station }} is full, so misses pass through unstored."}
      - alert: SheddingLoad
        expr: >-
          (rate(edgemarket_shed_misses_total[5m]) + rate(edgemarket_shed_requests_total[5m]))
          / rate(edgemarket_requests_total[5m]) > 0.1 unless edgemarket_disk_full == 1
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "The sidecar of {{ $labels.station }} cannot keep up."}
      - alert: KeysZoneFull
        expr: edgemarket_copies / edgemarket_max_copies > 0.8
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "nginx's index at {{ $labels.station }} has little room for more copies."}
