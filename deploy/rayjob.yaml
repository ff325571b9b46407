# It needs KubeRay 1.6 or later. Put the image where your nodes can pull it, then:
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
  rayClusterSpec:
    rayVersion: "2.61.0"
    # KubeRay then makes a token, gives it to every pod, and sends it with its own calls.
    authOptions: { mode: token }
    headGroupSpec:
      rayStartParams: { num-cpus: "0" }  # The head is the coordinator's.
      template: &pod
        spec:
          containers:
            - name: ray
              image: edgemarket:latest
              imagePullPolicy: IfNotPresent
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
