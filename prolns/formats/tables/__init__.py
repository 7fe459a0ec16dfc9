"""This package reads shops from tables, by a schema (`titles.toml`) and a mapping. It guesses nothing.

`files` gives a file's cells as text. `mapping` says which tables there are, and `table` gives each column its role.
`questions` finds what is still open, and `draft` writes that down. `rows` parses the cells. From the rows, `jobs`,
`machines`, `changeovers`, `calendars` and `grids` each build their part, and `shop` puts the parts together.
"""
