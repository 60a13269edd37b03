"""The stop of Hynninen and Kyrki, and their baseline, to compare with."""
