"""The method `boosting`: gradient-boosted trees on features of the recent past."""
