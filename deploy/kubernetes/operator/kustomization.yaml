# One operator. It needs a ConfigMap named `case` and a Secret named `tokens` in its namespace.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [statefulset.yaml, service.yaml]
images:
  - {name: tieline, newName: tieline.invalid/tieline, newTag: local}
