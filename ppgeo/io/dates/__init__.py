"""The one reader of dates, from one column or several, in whichever spelling the values show."""
