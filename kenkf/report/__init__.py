"""Tables, figures and a page, from stored files alone: no user's code is ever run."""
