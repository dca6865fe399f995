"""The files that a visitor drops on the page: what each is, and what the browser is told of it."""
