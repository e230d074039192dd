// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.28;

import {Math} from "@openzeppelin/contracts/utils/math/Math.sol";
import {SignedMath} from "@openzeppelin/contracts/utils/math/SignedMath.sol";
import {IAdapter, IDebtAdapter} from "../adapters/IAdapter.sol";
import {IRegistry, IToken} from "../IRegistry.sol";
import {Bounded} from "./Bounded.sol";
import {Journal} from "./Journal.sol";
import {State, state} from "./State.sol";

/// @notice Where an account's tokens may be and still back its deposits: its wallet, and what the adapters count.
library Perimeter {
    uint256 internal constant MAX_ADAPTERS = 16;
    uint256 internal constant ADAPTER_GAS = 500_000;

    /// @dev An account that holds its tokens in its wallet depends on no adapter, whatever it owes: else a false
    /// debt could take any coin. For any other, no adapter that could change the answer may fail.
    function imbalance(address account) internal view returns (uint256) {
        State storage $ = state();
        uint256 active = $.accounts[account].active;
        uint256 held = IToken($.token).balanceOf(account);
        if (held >= active) return 0;
        uint256 needed = active;
        address[] memory adapters = $.adapters;
        for (uint256 i; i < adapters.length; i++) {
            if (!$.subtractsDebt[adapters[i]]) continue;
            int256 net = netBalanceAt(adapters[i], account);
            if (net < 0) needed = Math.saturatingAdd(needed, SignedMath.abs(net));
            else held = Math.saturatingAdd(held, uint256(net));
        }
        for (uint256 i; held < needed && i < adapters.length; i++) {
            if (!$.subtractsDebt[adapters[i]]) held = Math.saturatingAdd(held, balanceAt(adapters[i], account));
        }
        return Math.min(Math.saturatingSub(needed, held), active);
    }

    function add(address adapter) internal {
        State storage $ = state();
        checkNew(adapter);
        require($.adapters.length < MAX_ADAPTERS, IRegistry.CapExceeded("adapters", MAX_ADAPTERS));
        $.adapters.push(adapter);
        // A forged constructor could have set it, and no proof finds that before the adapter is listed.
        delete $.subtractsDebt[adapter];
        Journal.append(Journal.Kind.AdapterAdded, abi.encode(adapter, IAdapter(adapter).source()));
    }

    function remove(address adapter) internal {
        address[] storage adapters = state().adapters;
        for (uint256 i = placeOf(adapter) + 1; i < adapters.length; i++) {
            adapters[i - 1] = adapters[i];
        }
        adapters.pop();
        delete state().subtractsDebt[adapter];
        Journal.append(Journal.Kind.AdapterRemoved, abi.encode(adapter));
    }

    /// @dev Debt narrows the perimeter, so only this, which has waited for T3, lets an adapter report any.
    function replace(address outgoing, address incoming) internal {
        remove(outgoing);
        add(incoming);
        if (!countsDebt(incoming)) return;
        state().subtractsDebt[incoming] = true;
        Journal.annex(Journal.Annex.DebtSubtracted, abi.encode(incoming));
    }

    /// @dev A listed adapter may replace itself, to have its debt subtracted.
    function checkReplacement(address outgoing, address incoming) internal view {
        if (incoming != outgoing) checkNew(incoming);
        bool gainsDebt = !state().subtractsDebt[incoming] && countsDebt(incoming);
        require(incoming != outgoing || gainsDebt, IRegistry.DuplicateAdapter(incoming));
    }

    /// @dev A mistaken adapter stays for T3, so whatever can be checked is checked before it is let in.
    function checkNew(address adapter) private view {
        State storage $ = state();
        require(hasOwnCode(adapter) && IAdapter(adapter).token() == $.token, IRegistry.InvalidAdapter(adapter));
        balanceAt(adapter, address(this));
        // An adapter's settings are immutables, so a second deployment for one position has the same code.
        for (uint256 i; i < $.adapters.length; i++) {
            require($.adapters[i].codehash != adapter.codehash, IRegistry.DuplicateAdapter($.adapters[i]));
        }
    }

    function placeOf(address adapter) internal view returns (uint256) {
        address[] storage adapters = state().adapters;
        for (uint256 i; i < adapters.length; i++) {
            if (adapters[i] == adapter) return i;
        }
        revert IRegistry.UnknownAdapter(adapter);
    }

    /// @dev An EIP-7702 account's code is a pointer of 23 bytes, which its key can turn elsewhere at any time.
    function hasOwnCode(address target) internal view returns (bool) {
        return target.code.length > 23;
    }

    /// @dev One that says so must also pass a trial of its second answer.
    function countsDebt(address adapter) private view returns (bool) {
        (bool answered, bytes32 answer) = Bounded.ask(adapter, ADAPTER_GAS, abi.encodeCall(IDebtAdapter.countsDebt, ()));
        if (!answered || answer != bytes32(IDebtAdapter.countsDebt.selector)) return false;
        netBalanceAt(adapter, address(this));
        return true;
    }

    function balanceAt(address adapter, address account) private view returns (uint256) {
        return answerOf(adapter, abi.encodeCall(IAdapter.balanceOf, (account)));
    }

    function netBalanceAt(address adapter, address account) private view returns (int256) {
        return int256(answerOf(adapter, abi.encodeCall(IDebtAdapter.netBalanceOf, (account))));
    }

    function answerOf(address adapter, bytes memory question) private view returns (uint256) {
        (bool answered, bytes32 answer) = Bounded.ask(adapter, ADAPTER_GAS, question);
        require(answered, IRegistry.AdapterFailed(adapter));
        return uint256(answer);
    }
}
