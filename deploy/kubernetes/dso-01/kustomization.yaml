apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: tieline-dso-01
resources: [../operator]
patches:
  - target: {kind: StatefulSet}
    patch: |
      - op: add
        path: /spec/template/spec/containers/0/args
        value: [dso, /case/dso-01.toml]
