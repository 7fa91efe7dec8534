apiVersion: v2
name: tgpe
description: Runs tgpe studies on a Dask cluster, and serves their dashboard
type: application
version: 0.6.0
appVersion: "0.6.0"
kubeVersion: ">=1.26.0-0"
