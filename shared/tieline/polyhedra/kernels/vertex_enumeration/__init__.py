"""The paper's S1."""
