"""The contract that every model meets, and all that is built on it: fits, tests and storage."""
