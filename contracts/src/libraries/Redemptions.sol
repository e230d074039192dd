// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.28;

import {Math} from "@openzeppelin/contracts/utils/math/Math.sol";
import {IRegistry, IToken, RedemptionTerms, Reserves} from "../IRegistry.sol";
import {Bitcoin} from "./Bitcoin.sol";
import {checkAmount, checkArgument} from "./Checks.sol";
import {Journal} from "./Journal.sol";
import {State, state} from "./State.sol";

/// @notice Tokens burned for bitcoin, the terms of that, and which reserves pay.
library Redemptions {
    /// @dev Bounded, so that the governor can neither shut holders out nor take much of a burn.
    uint256 private constant MAX_MINIMUM = 1_000_000;
    uint256 private constant MAX_FEE = 100_000;

    /// @dev The journal's amount is what the TO pays, so a TO that knows nothing of fees pays rightly.
    function redeem(uint64 amount, bytes calldata script, uint64 maxFee) internal {
        State storage $ = state();
        uint256 dust = Bitcoin.dustLimit(script);
        require(dust != 0, IRegistry.ScriptNotPayable());
        uint64 fee = feeNow();
        require(fee <= maxFee, IRegistry.FeeAboveMax(fee));
        checkAmount(amount, Math.max(dust + fee, $.redemption.minimum), Bitcoin.MAX_SATS);
        Journal.append(Journal.Kind.Redeemed, abi.encode($.redemptionCount++, msg.sender, amount - fee, script));
        IToken($.token).burn(msg.sender, amount);
    }

    /// @dev A rise waits, so that it cannot be slipped in ahead of a burn. A higher minimum only refuses one.
    function setTerms(uint64 minimum, uint64 fee) internal {
        checkAmount(minimum, 0, MAX_MINIMUM);
        checkAmount(fee, 0, MAX_FEE);
        RedemptionTerms memory terms = state().redemption;
        uint64 charged = feeNow();
        if (fee <= charged) terms = RedemptionTerms(minimum, fee, fee, 0);
        else if (fee == terms.fee) terms.minimum = minimum;
        else terms = RedemptionTerms(minimum, fee, charged, uint40(block.timestamp + state().operationTime));
        state().redemption = terms;
        Journal.annex(Journal.Annex.RedemptionTermsSet, abi.encode(terms));
    }

    function setReserves(Reserves memory record) internal {
        checkArgument(Bitcoin.isKey(record.key), "key");
        checkArgument(record.first <= state().redemptionCount, "first");
        checkArgument(record.openingTxid != 0 || record.first == 0 && record.openingVout == 0, "opening");
        state().reserves = record;
        Journal.annex(Journal.Annex.ReservesSet, abi.encode(record));
    }

    function feeNow() private view returns (uint64) {
        RedemptionTerms storage terms = state().redemption;
        return block.timestamp < terms.feeFrom ? terms.earlierFee : terms.fee;
    }
}
