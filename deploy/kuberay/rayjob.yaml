# One solve on a Ray cluster that lasts as long as it does. Needs the KubeRay operator: see docs/ray.md.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: matchstream-solve
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests: {storage: 20Gi}
---
apiVersion: ray.io/v1
kind: RayJob
metadata:
  name: matchstream-solve
spec:
  # Your brokers, topic and problem. It runs on the head, and a retry resumes from the volume.
  entrypoint: >-
    matchstream solve kafka://kafka.example.com:9092/offers --bipartite
    --ray=auto --ray-workers=16
    --state=/var/lib/matchstream/state --out=/var/lib/matchstream/result --log-format=json
  backoffLimit: 2
  shutdownAfterJobFinishes: true
  ttlSecondsAfterFinished: 600
  rayClusterSpec:
    rayVersion: "2.61.0"
    headGroupSpec:
      rayStartParams: {num-cpus: "0", disable-usage-stats: "true"} # the solver has this pod to itself
      template:
        spec:
          enableServiceLinks: false # they would be named MATCHSTREAM_*, like the options
          securityContext: &user
            runAsNonRoot: true
            runAsUser: 10001
            runAsGroup: 10001
            fsGroup: 10001
            seccompProfile: {type: RuntimeDefault}
          containers:
            - name: head
              image: &image registry.example.com/matchstream-ray:0.1.0 # where you pushed ./Dockerfile's image
              resources:
                requests: {cpu: "2", memory: 8Gi}
                limits: {cpu: "2", memory: 8Gi}
              securityContext: &unprivileged
                allowPrivilegeEscalation: false
                capabilities: {drop: [ALL]}
              volumeMounts:
                - {name: data, mountPath: /var/lib/matchstream}
          volumes:
            - name: data
              persistentVolumeClaim: {claimName: matchstream-solve}
    workerGroupSpecs:
      - groupName: readers
        replicas: 4 # times their CPUs is --ray-workers
        minReplicas: 4
        maxReplicas: 4
        rayStartParams: {}
        template:
          spec:
            enableServiceLinks: false
            securityContext: *user
            containers:
              - name: reader
                image: *image
                resources:
                  requests: {cpu: "4", memory: 8Gi}
                  limits: {cpu: "4", memory: 8Gi}
                securityContext: *unprivileged
                volumeMounts:
                  - {name: kernels, mountPath: /var/lib/matchstream}
            volumes:
              - name: kernels
                emptyDir: {}
