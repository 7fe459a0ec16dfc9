"""This package reads the spreadsheets and CSV exports of planners, in which titles, units and layout all vary.

A file becomes `Table`s of raw cells (`table`, `workbook`). A `Sheet` gives each column a role by its title, and
converts its cells. `shop` assembles the instance: `machines`, `options`, `routes` and `orders` give its structure,
`values` its numbers, and `calendars` and `changeovers` the rest. `unread` then decides by content whether the columns
that nothing has read may be left out. Whatever has two plausible readings is refused with the way to settle it.
"""
