"""Reading pixels, listing scenes, splits and the DataModule."""
