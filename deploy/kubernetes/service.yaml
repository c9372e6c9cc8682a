# For clients: it leads to the pod only while that is ready.
apiVersion: v1
kind: Service
metadata:
  name: matchstream
  labels: {app.kubernetes.io/name: matchstream}
spec:
  selector: {app.kubernetes.io/name: matchstream}
  ports:
    - {name: http, port: 9464, targetPort: http}
---
# For Prometheus, which must also reach a pod that is not ready.
apiVersion: v1
kind: Service
metadata:
  name: matchstream-pods
  labels: {app.kubernetes.io/name: matchstream}
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: {app.kubernetes.io/name: matchstream}
  ports:
    - {name: http, port: 9464, targetPort: http}
