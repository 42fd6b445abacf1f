"""From a pitch track to what a musician would write down: notes, key and beats."""
