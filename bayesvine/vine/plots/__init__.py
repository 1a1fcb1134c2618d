"""Figures of a vine's trees and of its pair-copulas."""
