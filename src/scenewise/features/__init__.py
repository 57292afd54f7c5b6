"""From pixels to feature vectors: backbones, saliency, descriptors and their cache."""
