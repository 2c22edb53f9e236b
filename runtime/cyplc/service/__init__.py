"""The running controller: supervisor, task processes and the control socket."""
