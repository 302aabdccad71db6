"""The protocols of grid operators."""
