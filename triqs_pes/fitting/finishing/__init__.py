"""After the method: impose what must hold exactly, and judge the result."""
