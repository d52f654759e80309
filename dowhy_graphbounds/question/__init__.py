"""What the user asked, checked: the options, the class of graphs, the rows and the query."""
