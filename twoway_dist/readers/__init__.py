"""From files to arrays. Each module of `formats` reads one format, with help from the others here."""
