"""One plain function a command: the public Python interface."""
