"""Tables, arrays and recordings, as people and instruments save them."""
