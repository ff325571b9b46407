# From the root of the project: docker build -f deploy/Dockerfile -t edgemarket .
ARG BASE=python:3.11-slim
FROM ${BASE}

# KubeRay's health probes call wget.
RUN apt-get update && apt-get install --yes --no-install-recommends wget && rm -rf /var/lib/apt/lists/*

WORKDIR /app
COPY pyproject.toml constraints.txt README.md LICENSE ./
COPY edgemarket edgemarket
COPY protos protos
COPY examples examples
# KubeRay submits jobs through Ray's dashboard, which comes with ray[default].
RUN pip install --no-cache-dir --constraint constraints.txt . "ray[default]" \
    && useradd --create-home edge && install --directory --owner edge /results

USER edge
WORKDIR /results
ENV NUMBA_CACHE_DIR=/home/edge/.cache/numba RAY_USAGE_STATS_ENABLED=0 RAY_USAGE_STATS_REPORT_URL=nowhere \
    RAY_worker_niceness=0
# The file stops a Ray head from asking cloud metadata services where it is. The run compiles the kernels.
RUN echo '{}' > /home/edge/ray_bootstrap_config.yaml \
    && edgemarket run --runtime local --out /tmp/warm && rm -r /tmp/warm
CMD ["edgemarket", "run"]
