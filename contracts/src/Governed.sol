// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.28;

import {Initializable} from "@openzeppelin/contracts/proxy/utils/Initializable.sol";
import {UUPSUpgradeable} from "@openzeppelin/contracts/proxy/utils/UUPSUpgradeable.sol";
import {Math} from "@openzeppelin/contracts/utils/math/Math.sol";
import {SafeCast} from "@openzeppelin/contracts/utils/math/SafeCast.sol";
import {Change, ChangeKind, IRegistry, Queued, RedemptionTerms, Reserves, Settings} from "./IRegistry.sol";
import {checkArgument, only} from "./libraries/Checks.sol";
import {Exits} from "./libraries/Exits.sol";
import {Journal} from "./libraries/Journal.sol";
import {MintCap} from "./libraries/MintCap.sol";
import {Oracles} from "./libraries/Oracles.sol";
import {Perimeter} from "./libraries/Perimeter.sol";
import {Redemptions} from "./libraries/Redemptions.sol";
import {State, state} from "./libraries/State.sol";

/// @notice The governor's half of the registry. Whatever could take a protection from a deposit waits for T3.
/// @dev `Registry` creates it and delegates to it. It has no immutables, so its code hash is the same everywhere.
contract Governed is Initializable {
    uint256 private constant MAX_QUEUED = 16;
    uint256 private constant PCR_BYTES = 48;

    constructor() {
        _disableInitializers();
    }

    /// @notice Runs once, in the proxy's constructor.
    function initialize(Settings calldata initial) external initializer {
        checkArgument(initial.token.code.length > 0, "token");
        checkArgument(initial.governor != address(0), "governor");
        checkOperator(initial.operator);
        State storage $ = state();
        $.firstBlock = uint64(block.number);
        $.token = initial.token;
        $.supplySlot = initial.supplySlot;
        $.governor = initial.governor;
        $.operator = initial.operator;
        $.operationTime = initial.operationTime;
        $.longestExit = Exits.shortest();
        Exits.checkT3(initial.t3);
        $.t3 = initial.t3;
        Journal.append(Journal.Kind.Initialized, abi.encode(initial));
    }

    function addAdapter(address adapter) external {
        only(state().governor);
        Perimeter.add(adapter);
    }

    function acceptOracle(bytes32 key, bytes calldata attestation) external {
        only(state().governor);
        Oracles.accept(key, attestation);
    }

    function removeOracle(bytes32 key) external {
        only(state().governor);
        Oracles.remove(key);
    }

    function barOracle(bytes32 key) external {
        only(state().governor);
        Oracles.bar(key);
    }

    function setReserves(Reserves calldata record) external {
        only(state().governor);
        Redemptions.setReserves(record);
    }

    function setMintCap(uint64 perDay) external {
        only(state().governor);
        MintCap.set(perDay);
    }

    function setRedemptionTerms(uint64 minimum, uint64 fee) external {
        only(state().governor);
        Redemptions.setTerms(minimum, fee);
    }

    function recountExits(bool fresh, bytes32[] calldata ids) external returns (bool complete) {
        only(state().governor);
        return Exits.recount(fresh, ids);
    }

    function setVersion(bytes calldata pcr0, uint40 expiry) external {
        State storage $ = state();
        only($.governor);
        // An enclave in debug mode reports zeros.
        checkArgument(pcr0.length == PCR_BYTES && bytes32(pcr0) != 0, "pcr0");
        checkArgument(expiry > 0, "expiry");
        uint256 earliest = Math.min($.expiries[pcr0], block.timestamp + $.t3);
        require(expiry >= earliest, IRegistry.ExpiryTooSoon(earliest));
        $.expiries[pcr0] = expiry;
        Journal.append(Journal.Kind.VersionSet, abi.encode(pcr0, expiry));
    }

    function setOperator(address operator) external {
        only(state().governor);
        checkOperator(operator);
        state().operator = operator;
        Journal.append(Journal.Kind.OperatorSet, abi.encode(operator));
    }

    function nominateGovernor(address nominee) external {
        only(state().governor);
        state().nominee = nominee;
    }

    function acceptGovernor() external {
        State storage $ = state();
        only($.nominee);
        $.governor = msg.sender;
        delete $.nominee;
        Journal.append(Journal.Kind.GovernorSet, abi.encode(msg.sender));
    }

    function queue(Change calldata change) external returns (uint32 id) {
        State storage $ = state();
        only($.governor);
        require($.queue.length < MAX_QUEUED, IRegistry.CapExceeded("queued changes", MAX_QUEUED));
        checkChange(change);
        id = SafeCast.toUint32($.changeCount++);
        uint40 maturesAt = uint40(block.timestamp + $.t3);
        $.queue.push(Queued(id, maturesAt, change, codeHashOf(change.incoming)));
        Journal.append(Journal.Kind.ChangeQueued, abi.encode(id, maturesAt, change));
    }

    function execute(uint32 id) external {
        Queued memory taken = take(id, Journal.Kind.ChangeExecuted);
        Change memory change = taken.change;
        require(block.timestamp >= taken.maturesAt, IRegistry.NotMature(taken.maturesAt));
        // Code that is destroyed in the transaction that made it can come back different, long after the review.
        require(codeHashOf(change.incoming) == taken.codeHash, IRegistry.CodeChanged(change.incoming));
        if (change.kind == ChangeKind.SetT3) {
            Exits.setT3(change.t3);
            Journal.append(Journal.Kind.T3Set, abi.encode(change.t3));
        } else if (change.kind == ChangeKind.Upgrade) {
            Journal.append(Journal.Kind.Upgraded, abi.encode(change.incoming));
            UUPSUpgradeable(address(this)).upgradeToAndCall(change.incoming, "");
        } else if (change.kind == ChangeKind.ReplaceAdapter) {
            Perimeter.replace(change.outgoing, change.incoming);
        } else {
            Perimeter.remove(change.outgoing);
        }
    }

    function cancel(uint32 id) external {
        take(id, Journal.Kind.ChangeCancelled);
    }

    function settings() external view returns (Settings memory) {
        State storage $ = state();
        return Settings($.token, $.supplySlot, $.governor, $.operator, $.t3, $.operationTime);
    }

    function adapters() external view returns (address[] memory) {
        return state().adapters;
    }

    function queued() external view returns (Queued[] memory) {
        return state().queue;
    }

    function expiryOf(bytes calldata pcr0) external view returns (uint40) {
        return state().expiries[pcr0];
    }

    function attestationHashOf(bytes32 key) external view returns (bytes32) {
        return state().attestationHashes[key];
    }

    function reserves() external view returns (Reserves memory) {
        return state().reserves;
    }

    function limits() external view returns (uint64 mintPerDay, RedemptionTerms memory redemption) {
        return (state().mints.perDay, state().redemption);
    }

    function subtractsDebt(address adapter) external view returns (bool) {
        return state().subtractsDebt[adapter];
    }

    function leastT3() external view returns (uint256) {
        return Exits.leastT3();
    }

    /// @dev Takes a change out of the queue, whose order is kept.
    function take(uint32 id, Journal.Kind fate) private returns (Queued memory taken) {
        only(state().governor);
        Queued[] storage waiting = state().queue;
        uint256 place;
        while (place < waiting.length && waiting[place].id != id) place++;
        require(place < waiting.length, IRegistry.UnknownChange(id));
        taken = waiting[place];
        while (++place < waiting.length) waiting[place - 1] = waiting[place];
        waiting.pop();
        Journal.append(fate, abi.encode(id));
    }

    function checkChange(Change calldata change) private view {
        ChangeKind kind = change.kind;
        if (kind == ChangeKind.RemoveAdapter || kind == ChangeKind.ReplaceAdapter) Perimeter.placeOf(change.outgoing);
        else checkArgument(change.outgoing == address(0), "outgoing");

        if (kind == ChangeKind.ReplaceAdapter) Perimeter.checkReplacement(change.outgoing, change.incoming);
        else if (kind == ChangeKind.Upgrade) checkArgument(Perimeter.hasOwnCode(change.incoming), "implementation");
        else checkArgument(change.incoming == address(0), "incoming");

        if (kind == ChangeKind.SetT3) Exits.checkT3(change.t3);
        else checkArgument(change.t3 == 0, "t3");
    }

    /// @dev One with code could mint, but never rebalance.
    function checkOperator(address operator) private view {
        checkArgument(operator != address(0) && operator.code.length == 0, "operator");
    }

    /// @dev The hash of an account with no code changes when somebody sends it ether.
    function codeHashOf(address target) private view returns (bytes32) {
        return target.code.length == 0 ? bytes32(0) : target.codehash;
    }
}
