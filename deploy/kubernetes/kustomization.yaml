# Create the Secret first (docs/operating.md), then: kubectl apply --kustomize deploy/kubernetes
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [service.yaml, statefulset.yaml]
images:
  - name: matchstream
    newName: registry.example.com/matchstream # where you pushed deploy/Dockerfile's image
