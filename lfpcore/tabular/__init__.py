"""Tables as people save them: any container, encoding, delimiter and spelling. Nothing here knows of batteries."""
