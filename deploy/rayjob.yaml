# Put the image where your nodes can pull it, then:
#   kubectl create secret generic edgemarket-ray --from-literal=token="$(openssl rand -hex 32)"
#   kubectl apply -f deploy/rayjob.yaml
apiVersion: ray.io/v1
kind: RayJob
metadata:
  name: edgemarket-city
spec:
  entrypoint: edgemarket run city --address auto --set stations.count=10000 --set contents.count=100000 --json
  shutdownAfterJobFinishes: true
  ttlSecondsAfterFinished: 3600  # Time to copy /results from the head.
  submitterPodTemplate:
    spec:
      restartPolicy: Never
      containers:
        - name: submitter
          image: edgemarket:latest
          imagePullPolicy: IfNotPresent
          env: &token
            - { name: RAY_AUTH_MODE, value: token }
            - name: RAY_AUTH_TOKEN
              valueFrom: { secretKeyRef: { name: edgemarket-ray, key: token } }
  rayClusterSpec:
    rayVersion: "2.61.0"
    headGroupSpec:
      rayStartParams: { num-cpus: "0" }  # The head is the coordinator's.
      template: &pod
        spec:
          containers:
            - name: ray
              image: edgemarket:latest
              imagePullPolicy: IfNotPresent
              env: *token
              resources:
                requests: { cpu: "2", memory: 6Gi }
                limits: { cpu: "2", memory: 6Gi }
    workerGroupSpecs:
      - groupName: hosts
        replicas: 2
        minReplicas: 2
        maxReplicas: 2
        rayStartParams: {}
        template: *pod
