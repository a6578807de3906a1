"""Population optimisers that minimise any compiled function in a box.

Each is one file and one kernel, compiled when it is first used. `driver.minimise` runs one.
"""
