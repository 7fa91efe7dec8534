"""Our counterparts of the figures of Phys. Rev. E 83, 066311."""
