"""URDF and CSV in; MATLAB, Modelica, JSON and LaTeX out."""
