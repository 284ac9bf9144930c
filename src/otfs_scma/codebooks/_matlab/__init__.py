"""MATLAB's two kinds of files: saved variables, and scripts."""
