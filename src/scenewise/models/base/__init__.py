"""What the models share. A new method starts from `SceneClassifier`."""

from scenewise.models.base.classifier import SceneClassifier

__all__ = ["SceneClassifier"]
