"""The ask/tell engine and its methods. Nothing here runs a model or touches a file."""
