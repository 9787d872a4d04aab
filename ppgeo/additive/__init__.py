"""The additive model on arrays: log intensity = log baseline + a sum of effects of the layers."""
