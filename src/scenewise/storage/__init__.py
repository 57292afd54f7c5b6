"""Models as files: checkpoints, recipes and ONNX."""
