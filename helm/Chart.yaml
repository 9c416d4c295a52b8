apiVersion: v2
name: sigstream
description: Streaming detector of LLM text watermarks
type: application
version: 0.2.0
appVersion: "0.2.0"
kubeVersion: ">=1.27.0-0"
