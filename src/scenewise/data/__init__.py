"""From files to pixels (`pixels`), and to labelled sets of them (`sets`)."""
