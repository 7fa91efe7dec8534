"""Where workers come from: this machine, a scheduler, a batch queue or Kubernetes."""
