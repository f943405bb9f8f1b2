"""The smoother's first stage: the SOC path of the string's median cell (docs/smoother.md)."""
