"""The compiled loops. Their modules load numba, so import them where they are first called."""
