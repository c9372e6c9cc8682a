apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: matchstream
  labels: {app.kubernetes.io/name: matchstream}
spec:
  replicas: 1 # two that publish to one topic would fence each other in turn
  podManagementPolicy: Parallel # or an update would wait for ever on a pod that never became ready
  serviceName: matchstream-pods
  selector:
    matchLabels: {app.kubernetes.io/name: matchstream}
  template:
    metadata:
      labels: {app.kubernetes.io/name: matchstream}
    spec:
      terminationGracePeriodSeconds: 120 # SIGTERM writes a snapshot
      automountServiceAccountToken: false
      enableServiceLinks: false # they would be named MATCHSTREAM_*, like the options
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: matchstream
          image: matchstream:0.1.0
          args:
            - serve
            # Your brokers, topics and problem.
            - kafka://kafka.example.com:9093/offers
            - --publish=kafka://kafka.example.com:9093/assignments
            - --dead-letter=kafka://kafka.example.com:9093/offers-dead
            - --bipartite
            - --repeats=latest
            - --window=15m
            - --tls
            - --tls-ca=/etc/matchstream/ca.pem
            - --sasl-mechanism=SCRAM-SHA-512
            - --sasl-username=matchstream
            - --sasl-password-file=/etc/matchstream/sasl-password
            - --token-file=/etc/matchstream/token
            - --state=/var/lib/matchstream/state
            - --listen=0.0.0.0:9464
            - --log-format=json
          ports:
            - {name: http, containerPort: 9464}
          # /healthz answers while kernels are compiled and the log is first read, and through a broker's outage.
          # Only /readyz waits for those, and it never restarts the pod.
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 5
            timeoutSeconds: 5
            failureThreshold: 60
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 20
            timeoutSeconds: 10
            failureThreshold: 6
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 5
            timeoutSeconds: 5
          resources:
            requests: {cpu: "2", memory: 4Gi}
            limits: {memory: 4Gi} # MatchstreamMemoryHigh names this figure too
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: data, mountPath: /var/lib/matchstream}
            - {name: secrets, mountPath: /etc/matchstream, readOnly: true}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - name: secrets
          secret:
            secretName: matchstream
            defaultMode: 0440
        - name: tmp
          emptyDir: {}
  volumeClaimTemplates:
    - metadata: {name: data}
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 50Gi} # the history, snapshots and kernels: see Sizing in docs/operating.md
