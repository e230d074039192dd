// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.28;

import {IRegistry} from "../IRegistry.sol";
import {State, state} from "./State.sol";

/// @notice Folds every event into storage, so that one storage proof exposes an omitted or forged log.
library Journal {
    /// @dev Nodes know kinds by number, and stop being ready at a new one. Never change a kind's payload.
    enum Kind {
        Initialized,
        Registered,
        RemainderRegistered,
        Activated,
        Rejected,
        Withdrawn,
        Surrendered,
        Rebalanced,
        Reordered,
        Redeemed,
        AdapterAdded,
        AdapterRemoved,
        OracleAccepted,
        OracleRemoved,
        VersionSet,
        ChangeQueued,
        ChangeExecuted,
        ChangeCancelled,
        T3Set,
        OperatorSet,
        GovernorSet,
        Upgraded
    }

    /// @dev What a node that does not know it may safely pass over. Only append.
    enum Annex {
        None,
        ReservesSet,
        MintCapSet,
        RedemptionTermsSet,
        DebtSubtracted
    }

    /// @dev The entry restates T3, and that first word is all that a node of the first release reads.
    function annex(Annex what, bytes memory payload) internal {
        append(Kind.T3Set, abi.encode(state().t3, what, payload));
    }

    function append(Kind kind, bytes memory payload) internal {
        State storage $ = state();
        uint64 index = $.journalCount;
        $.journalHash = keccak256(abi.encodePacked($.journalHash, kind, payload));
        $.journalCount = index + 1;
        $.lastBlock = uint64(block.number);
        emit IRegistry.Entry(index, uint8(kind), payload);
    }
}
