# A TSO and one DSO, each in its own namespace. A company applies only its own folder.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [tso, dso-01]
