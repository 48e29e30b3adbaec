"""The one path from inputs to a results folder, for a job on its own or for many panels."""
