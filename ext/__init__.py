"""The Cython core. Not a public interface."""
