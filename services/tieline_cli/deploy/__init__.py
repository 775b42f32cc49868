"""Deployments of a case, for Compose and for Kubernetes."""
