"""Vines inside PyMC models. Only this folder and PyMC's own priors import PyMC."""
