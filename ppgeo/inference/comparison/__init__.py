"""Do two patterns of events fall in different places?"""
