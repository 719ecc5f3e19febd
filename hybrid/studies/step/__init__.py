"""The search for a step behind `dt = "auto"`, by trial runs called pilots."""
