"""The paper's simulations and EEG analysis, with its rival methods."""
