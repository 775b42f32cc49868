apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: tieline-tso
resources: [../operator]
patches:
  - target: {kind: StatefulSet}
    patch: |
      - op: add
        path: /spec/template/spec/containers/0/args
        value: [tso, /case/tso.toml]
      - op: add
        path: /spec/template/spec/containers/0/env/-
        value:
          name: TIELINE_DSO_URLS
          value: '{"dso-01": "http://operator.tieline-dso-01:8000"}'
