"""From a source to results, with the defaults that suit real outlines. It prints nothing."""
